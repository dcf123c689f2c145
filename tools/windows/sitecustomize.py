"""Runs as Python starts under Wine 8, which lacks a function that pyserial binds."""

import ctypes
import sys

if sys.platform == "win32":
    # It translates an error's number, and gives the second argument for one that it does not know.
    _Translate = ctypes.WINFUNCTYPE(ctypes.c_ulong, ctypes.c_ulong, ctypes.c_ulong)
    ctypes.WinDLL.CM_MapCrToWin32Err = _Translate(lambda _, otherwise: otherwise)
