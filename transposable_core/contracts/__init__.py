"""What plugins take and return. Nothing here knows about AnnData."""
