"""What is simulated: velocity laws, scattering, the medium, walls and sources."""
