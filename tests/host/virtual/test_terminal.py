import threading
from contextlib import closing

import pytest

from munerig.bridge.link import open_port
from munerig.errors import RigError
from munerig.virtual.protocol_virtual import MemoryCable
from munerig.virtual.terminal import Terminal


@pytest.fixture(params=dict.fromkeys([Terminal, MemoryCable]))
def terminal(request):
    with closing(request.param()) as made:
        yield made


def test_what_is_written_is_waiting_at_the_other_end_at_once(terminal):
    with open_port(terminal.port, "board") as port:
        for size in range(1, 200):
            terminal.write(bytes(size), 1)
            assert port.in_waiting == size
            port.write(port.read(size))
            assert terminal.read() == bytes(size)


def test_more_than_the_cable_holds_waits_for_a_reader_and_is_lost_without_one(terminal):
    data, written = bytes(range(256)) * 2000, []
    with open_port(terminal.port, "board") as port:
        writer = threading.Thread(target=lambda: written.append(terminal.write(data, 60)))
        writer.start()
        received = b""
        while len(received) < len(data):
            received += port.read(port.in_waiting or 1)
        writer.join()
        assert (received, written) == (data, [len(data)])
        assert 0 < terminal.write(data, 0) < len(data)


def test_a_port_serves_one_host_and_ends_with_its_cable(terminal):
    with open_port(terminal.port, "board") as port:
        with pytest.raises(RigError, match="in use by another program"):
            open_port(terminal.port, "board")
        terminal.close()
        with pytest.raises(OSError):
            port.read(port.in_waiting or 1)
    with pytest.raises(RigError, match="No such file"):
        open_port(terminal.port, "board")
