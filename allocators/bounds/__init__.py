"""The dual problems behind the long-run bounds, and their solver."""
