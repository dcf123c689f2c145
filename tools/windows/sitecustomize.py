"""Runs as Python starts under Wine 8, and mends two of Wine's faults that pyserial meets."""

import ctypes
import sys
from typing import Any

if sys.platform == "win32":
    from ctypes.wintypes import BOOL, HANDLE, LPVOID, ULONG

    _ERROR_TIMEOUT = 1460
    _wines_result = ctypes.WinDLL("kernel32", use_last_error=True)["GetOverlappedResult"]
    _wines_result.argtypes = HANDLE, LPVOID, LPVOID, BOOL

    def _overlapped_result(port: Any, overlapped: Any, count: Any, wait: Any) -> bool:
        """On Windows a read of a port that runs out of time has succeeded. Wine calls it failed."""
        if isinstance(overlapped, ctypes.Structure):
            overlapped = ctypes.byref(overlapped)
        is_done = _wines_result(port, overlapped, count, wait)
        return bool(is_done) or ctypes.get_last_error() == _ERROR_TIMEOUT

    ctypes.WinDLL.GetOverlappedResult = staticmethod(_overlapped_result)
    # Wine lacks this. It gives its second argument for an error's number that it does not know.
    _Translate = ctypes.WINFUNCTYPE(ULONG, ULONG, ULONG)
    ctypes.WinDLL.CM_MapCrToWin32Err = _Translate(lambda _, otherwise: otherwise)
