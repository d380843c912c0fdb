"""The bundled models, their contracts, early exercise, and closed forms to check them by."""
