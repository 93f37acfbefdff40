"""All that concerns f alone: catalogue → domain → fit → support → plan."""
