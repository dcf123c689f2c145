"""Windows' own Python under Wine, so that munerig can be tested for Windows on Linux."""
