//! The International Standard Atmosphere: the air cools with height up to 11 km, and then no more.

/// The pressure in Pa and the temperature in K at sea level.
const SEA_LEVEL: (f64, f64) = (101_325.0, 288.15);
/// The air cools by this many K per metre.
const LAPSE_RATE: f64 = 0.0065;
/// The height of the tropopause, in metres.
const TROPOPAUSE: f64 = 11_000.0;
/// The gas constant of air over gravity, in m/K.
const METRES_PER_KELVIN: f64 = 29.2712;

/// The pressure in Pa at a height in metres.
pub fn standard_pressure(height: f64) -> f64 {
    let kelvin = SEA_LEVEL.1 - LAPSE_RATE * height.min(TROPOPAUSE);
    let above = height - height.min(TROPOPAUSE);
    let below = (kelvin / SEA_LEVEL.1).powf(1.0 / (METRES_PER_KELVIN * LAPSE_RATE));
    SEA_LEVEL.0 * below * (-above / (METRES_PER_KELVIN * kelvin)).exp()
}

/// The inverse of [`standard_pressure`].
pub fn pressure_height(pressure_pa: f64) -> f64 {
    let below = pressure_pa.max(standard_pressure(TROPOPAUSE));
    let kelvin = SEA_LEVEL.1 * (below / SEA_LEVEL.0).powf(METRES_PER_KELVIN * LAPSE_RATE);
    (SEA_LEVEL.1 - kelvin) / LAPSE_RATE + METRES_PER_KELVIN * kelvin * (below / pressure_pa).ln()
}
