"""Many flights in one draw, where the medium is the same all around a particle."""
