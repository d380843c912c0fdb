"""The models: fields in, and a sampler out."""
