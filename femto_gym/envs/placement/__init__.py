"""Placing users one by one: what the static and the mobile environment share."""
