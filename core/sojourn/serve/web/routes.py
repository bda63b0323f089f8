"""The routes. A reply to work is a stream of JSON lines, and closing it cancels the work."""

import asyncio
import re
import secrets
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, ValidationError

from sojourn.errors import InputError
from sojourn.serve.documents.editing import edited, example_keys, study_data
from sojourn.serve.documents.writing import as_texts
from sojourn.serve.limits import MAX_FILE_BYTES
from sojourn.serve.web.access import GuardedHandler, Refusal
from sojourn.serve.web.uploads import Uploads
from sojourn.serve.web.workers import WorkerPool
from sojourn.study.reading.validation import Section
from sojourn.text import json_text

_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_CHUNK_BYTES = 1 << 20
_Body = TypeVar("_Body", bound=Section)


@dataclass(frozen=True)
class Site:
    """What the routes share."""

    catalogue: str
    uploads: Uploads
    exports: Path
    workers: WorkerPool


class _Edit(Section):
    path: Annotated[list[str], Field(min_length=1, max_length=8)]
    yaml: str | None = None


class _StudyRequest(Section):
    folder: str
    name: str = "study"
    text: str
    edits: list[_Edit] = Field(default_factory=list, max_length=200)
    selected: dict[str, str] = Field(default_factory=dict)
    reuse: bool = False
    part: Literal["report", "best", "front", "grid", "sensitivity"] | None = None


class _PreviewRequest(Section):
    folder: str
    files: list[Annotated[str, Field(pattern=r"[^/.]")]] = Field(default_factory=list)
    kind: str = ""
    value: str = ""
    time_unit: str = "h"


class _Route(GuardedHandler):
    @property
    def site(self) -> Site:
        site: Site = self.settings["site"]
        return site


class NotFound(_Route):
    def begin(self) -> None:
        raise Refusal(404, "There is no such page.")


class _Static(_Route):
    def get(self, name: str = "index.html") -> None:
        if name == "plotly.js":
            from plotly.offline import get_plotlyjs

            content = get_plotlyjs()
        elif (file := files("sojourn.serve").joinpath("static", *name.split("/"))).is_file():
            content = file.read_text(encoding="utf-8")
        else:
            raise Refusal(404, "There is no such page.")
        self.set_header("Content-Type", f"{_CONTENT_TYPES[Path(name).suffix]}; charset=utf-8")
        self.write(content)


class _Catalogue(_Route):
    def get(self) -> None:
        self.set_header("Content-Type", "application/json")
        self.write(self.site.catalogue)


class _Upload(_Route):
    SUPPORTED_METHODS = ("PUT",)
    max_body_bytes = MAX_FILE_BYTES
    _partial: Path | None = None

    def begin(self) -> None:
        folder, name = self.path_args
        self._path = self.site.uploads.reserve(folder, name, self.length)
        # A file has its name only once it is whole.
        self._partial = self.site.exports / f"{secrets.token_hex(16)}.partial"
        self._partial.touch()

    def data_received(self, chunk: bytes) -> None:
        if self._partial:
            with self._partial.open("ab") as stream:
                stream.write(chunk)

    def put(self, folder: str, name: str) -> None:
        assert self._partial is not None
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._partial.replace(self._path)
        except OSError as error:
            raise Refusal(400, f"{name!r:.200} could not be stored: {error.strerror}.") from None
        self.set_status(204)

    def on_finish(self) -> None:
        if self._partial:
            self._partial.unlink(missing_ok=True)

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.on_finish()


class _Work(_Route):
    def initialize(self) -> None:
        self._cancelled = asyncio.Event()

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self._cancelled.set()

    def parsed(self, kind: type[_Body]) -> _Body:
        try:
            body = kind.model_validate_json(self.body)
        except ValidationError as error:
            problem = error.errors()[0]
            raise Refusal(400, f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
        self.set_header("Content-Type", "application/x-ndjson")
        return body

    def emit(self, line: bytes) -> None:
        if not self._cancelled.is_set():
            self.write(line)
            # A closed connection is noticed elsewhere.
            self.flush().add_done_callback(lambda sent: sent.cancelled() or sent.exception())

    def emit_json(self, message: dict[str, Any]) -> None:
        self.emit(json_text(message).encode() + b"\n")

    async def ask(self, request: dict[str, Any]) -> None:
        await self.site.workers.ask(request, self.emit, self._cancelled)


class _Study(_Work):
    async def post(self) -> None:
        """Apply the edits, and reply at once with the study. Its answer or its export follows."""
        body = self.parsed(_StudyRequest)
        folder, text = self.site.uploads.folder(body.folder), body.text
        name = re.sub(r"[^\w.-]+", "_", body.name)[:80].strip(".") or "study"
        try:
            data = study_data(text, name)
            for edit in body.edits:
                text = edited(text, edit.path, edit.yaml)
            data = study_data(text, name) if body.edits else data
        except InputError as error:
            self.emit_json({"study": {"text": text, "name": name, "data": None, "examples": []}})
            self.emit_json({"error": {"text": str(error)}})
            return
        study = {"text": text, "name": name, "data": as_texts(data), "examples": example_keys(text)}
        self.emit_json({"study": study})
        request: dict[str, Any] = {"folder": str(folder), "name": name, "text": text}
        if body.part:
            target = self.site.exports / secrets.token_hex(16)
            await self.ask(request | {"action": "export", "part": body.part, "target": str(target)})
        else:
            await self.ask(request | {"action": "answer", "selected": body.selected, "reuse": body.reuse})


class _Preview(_Work):
    async def post(self) -> None:
        body = self.parsed(_PreviewRequest)
        folder = self.site.uploads.folder(body.folder)
        await self.ask(body.model_dump() | {"action": "preview", "folder": str(folder)})


class _Export(_Route):
    async def get(self, name: str) -> None:
        """Hand over a file that a worker wrote, once."""
        if not (file := self.site.exports / name).is_file():
            raise Refusal(404, "This file has been downloaded already.")
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Disposition", "attachment")
        try:
            with file.open("rb") as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    self.write(chunk)
                    await self.flush()
        finally:
            file.unlink(missing_ok=True)


ROUTES: list[Any] = [
    (r"/", _Static),
    (r"/static/((?:[a-z]+/)?[a-z_]+\.(?:js|css))", _Static),
    (r"/api/catalogue", _Catalogue),
    (r"/api/files/([^/]+)/(.+)", _Upload),
    (r"/api/study", _Study),
    (r"/api/preview", _Preview),
    (r"/api/exports/([0-9a-f]{32})", _Export),
]
