"""The rules of placing users, compiled. Every environment and every rollout runs on these."""
