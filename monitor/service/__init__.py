"""The live service. Broker messages and clock ticks come in and go to the engine; its messages and jobs go out."""
