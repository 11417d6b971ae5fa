"""Notifications. Alarm records come in from the broker; mail, chat messages and webhooks go out."""
