"""What several scenarios share: simulated noise, planted effects, and loading real data."""
