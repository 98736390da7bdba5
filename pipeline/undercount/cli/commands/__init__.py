"""One module per command, each with `register(commands)`. Heavy imports wait for the handler."""
