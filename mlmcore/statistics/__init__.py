"""Arrays in, arrays out: moments, allocation, rates and bias."""
