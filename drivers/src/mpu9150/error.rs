//! What can go wrong on the bus, worded for the person holding the wires.

/// Why an MPU could not be started or read. Its text gives the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct MpuError(pub(super) Fault);

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(
        "nothing answers at I2C address {address:#04x} ({cause}); check the sensor's power, SDA \
         and SCL, and that `port` names the bus that it is wired to"
    )]
    Absent { address: u8, cause: String },
    #[error(
        "nothing answers at I2C address {address:#04x}, but an MPU does at {other:#04x}; set \
         `address = {other:#04x}` or change the level of the AD0 pin"
    )]
    AtOtherAddress { address: u8, other: u8 },
    #[error(
        "the chip at {address:#04x} has WHO_AM_I {who_am_i:#04x}, so it is no MPU-6050, 9150, \
         6500, 9250 or 9255; check the part, and that no real-time clock shares the address"
    )]
    UnknownChip { address: u8, who_am_i: u8 },
    #[error(
        "I2C transfers to {address:#04x} keep failing ({cause}); check the connectors, the supply \
         and the pull-up resistors, and keep the wires short"
    )]
    Bus { address: u8, cause: String },
    #[error(
        "the MPU at {address:#04x} has lost its settings, as it does when its power dips; check \
         its supply, and that no other program drives it"
    )]
    LostSettings { address: u8 },
    #[error(
        "the MPU at {address:#04x} answers but has stopped producing samples; check that no other \
         program drives it, and cycle its power if this repeats"
    )]
    Stopped { address: u8 },
}
