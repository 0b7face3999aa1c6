"""Computing the missing cells of a campaign, storing them and reading them back."""
