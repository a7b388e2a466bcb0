//! Sensor error models, and the fits that find them.
