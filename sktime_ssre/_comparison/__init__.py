"""The one sequential loop, its result, and the ways into it without forecasters."""
