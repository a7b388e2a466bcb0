//! Transfer alignment (Yang et al. 2015).
