"""Random numbers in vector lanes, for the bundled plugins' kernels. Not a public interface."""
