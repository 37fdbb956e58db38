"""A button that chooses a file, and sends it in pieces.

Panel's plain one sends a file as one message, and a server drops the connection if that is too
long. Its other one fetches scripts from the web.
"""

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

from panel.custom import JSComponent

from mol_hotpress.errors import InputError
from mol_hotpress.files.decoding import LARGEST_FILE, check_size

#: Bytes in a message. Jupyter takes up to 10 MB, and Base64 adds a third.
_PIECE = 3_000_000
_SCRIPT = """
const encoded = (blob) => new Promise((resolve, reject) => {
  const reader = new FileReader();
  reader.onload = () => resolve(reader.result.split(",")[1] ?? "");
  reader.onerror = reject;
  reader.readAsDataURL(blob);
});

export function render({ model }) {
  const input = document.createElement("input");
  input.type = "file";
  input.style.width = "100%";
  // Each piece waits for the last one's receipt, or a notebook would join them into one message.
  let onReceipt;
  model.on("msg:custom", () => onReceipt?.());
  const send = (piece) => new Promise((resolve) => {
    onReceipt = resolve;
    model.send_msg(piece);
  });
  input.onchange = async () => {
    const [file] = input.files;
    if (!file) return;
    const { name, size } = file, end = size > LARGEST ? 0 : size;
    input.disabled = true;
    try {
      for (let start = 0; start == 0 || start < end; start += PIECE) {
        const data = await encoded(file.slice(start, Math.min(start + PIECE, end)));
        await send({ name, size, data, is_first: start == 0, is_last: start + PIECE >= end });
      }
    } catch {
      await send({ name, size, data: "", is_first: true, is_last: true });
    }
    input.disabled = false;
  };
  return input;
}
"""


class Upload(NamedTuple):
    """A chosen file, and as much of it as the browser has sent."""

    name: str
    size: int
    sent: bytes

    def content(self) -> bytes:
        """Return the whole file, or raise with the reason why it was not sent."""
        check_size(self.name, self.size)
        if len(self.sent) != self.size:
            raise InputError(
                f"The browser cannot read {self.name}. Close the program that has it open, or "
                "choose a copy."
            )
        return self.sent


class Chooser(JSComponent):
    """Calls `on_upload` with each file that is chosen."""

    _esm = f"const LARGEST = {LARGEST_FILE}, PIECE = {_PIECE};{_SCRIPT}"

    def __init__(self, on_upload: Callable[[Upload], None], **options: Any) -> None:
        super().__init__(**options)
        self._on_upload, self._pieces = on_upload, list[bytes]()

    def _handle_msg(self, message: dict[str, Any]) -> None:
        self._send_msg("received")
        if message["is_first"]:
            self._pieces.clear()
        self._pieces.append(base64.b64decode(message["data"]))
        if message["is_last"]:
            content, self._pieces = b"".join(self._pieces), []
            self._on_upload(Upload(message["name"], message["size"], content))
