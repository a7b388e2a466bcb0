//! Gyro-free navigation (Son et al. 2022).
