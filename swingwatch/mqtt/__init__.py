"""The connection to the broker. Messages to publish come in; received messages, health and metrics go out."""
