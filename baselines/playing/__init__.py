"""Playing a policy on episodes side by side."""
