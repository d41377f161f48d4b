"""Many samples as one study."""
