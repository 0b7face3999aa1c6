"""Computing the missing cases of a campaign, storing them and reading them back."""
