"""A port to the merge block in a USRP, over UHD's Python API."""

from __future__ import annotations

from typing import Any

import numpy as np

from hierstitch.rfnoc.device import Device, open_device, uhd_errors
from hierstitch.rfnoc.protocol import NOC_ID, BlockError, PacketLostError, Words


def _swap_halves(words: Words) -> Words:
    """Undo what the `sc16` format, the only one that keeps all 32 bits, does on the way."""
    return words << np.uint32(16) | words >> np.uint32(16)


class UsrpPort:
    """The first free merge block of a device, with a streamer each way. See `Port`."""

    def __init__(self, device_args: str) -> None:
        device = open_device(device_args)
        with uhd_errors("cannot list the FPGA image's blocks"):
            self._block = _free_block(device)
        self._name = str(self._block.get_block_id())
        self._sending = device.uhd.types.TXMetadata()
        self._receiving = device.uhd.types.RXMetadata()
        self._buffer = np.empty(1 << 16, np.uint32)
        self._device: Any = device
        self.reconnect()
        device.claimed.add(self._name)

    def reconnect(self) -> None:
        # UHD never gets back the flow-control credit of a whole window that was lost.
        self._sender: Any = None
        self._receiver: Any = None
        graph, words = self._device.graph, self._device.uhd.usrp.StreamArgs("sc16", "sc16")
        with uhd_errors("cannot connect to the merge block"):
            self._sender = graph.create_tx_streamer(1, words)
            self._receiver = graph.create_rx_streamer(1, words)
            graph.connect(self._sender, 0, self._block.get_block_id(), 0)
            graph.connect(self._block.get_block_id(), 0, self._receiver, 0)
            graph.commit()
            self.packet_words = int(self._receiver.get_max_num_samps())

    def read_register(self, address: int) -> int:
        with uhd_errors(f"cannot read register {address:#x} of the merge block"):
            return int(self._block.peek32(address))

    def send(self, words: Words) -> int:
        # A long burst comes back here many times, so convert only what may fit.
        part = _swap_halves(words[: self._buffer.size])
        self._sending.end_of_burst = part.size == words.size
        with uhd_errors("cannot send to the merge block"):
            return int(self._sender.send(part, self._sending, 0.0))

    def receive(self, wait: float) -> tuple[Words, bool]:
        with uhd_errors("cannot receive from the merge block"):
            count = self._receiver.recv(self._buffer, self._receiving, wait)
        error = self._receiving.error_code.name
        if error == "timeout":
            return self._buffer[:0], False
        if error != "none":
            raise PacketLostError(f"a packet from the merge block was lost ({error})")
        return _swap_halves(self._buffer[:count]), bool(self._receiving.end_of_burst)

    def close(self) -> None:
        if self._device is not None:
            self._device.claimed.discard(self._name)
        self._sender = self._receiver = self._block = self._device = None


def _free_block(device: Device) -> Any:
    """With no controller of its own, the block goes by a generic name: look for its NoC ID."""
    names = device.graph.find_blocks("")
    blocks = [device.graph.get_block(name) for name in names]
    merge_blocks = [block for block in blocks if block.get_noc_id() == NOC_ID]
    if not merge_blocks:
        raise BlockError(
            f"this USRP's FPGA image has no merge block (NoC ID {NOC_ID:#x}), only "
            f"{', '.join(map(str, names)) or 'an empty core'}: build and load one from rfnoc/icores"
        )
    for block in merge_blocks:
        if str(block.get_block_id()) not in device.claimed:
            return block
    raise BlockError("every merge block of this USRP is in use: share one merger, or close it")
