"""The reproduction of Lee, Huang and Chen (DOI 10.1109/TVT.2012.2185719)."""
