//! Dual-axis rotational navigation (Chae et al. 2024).
