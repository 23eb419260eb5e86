"""An input deck with placeholders for a program's inputs."""

import hashlib
import math
import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyomo_trfd.evaluation.records import HEADER
from pyomo_trfd.programs.text import MAX_FILE_BYTES, encoding_of, mended, names_from, quote

MAX_FILES = 10_000

# The innermost braces count, so that SPICE's {{{r}}} becomes {1.5}.
_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]{0,200})\}\}")
_MATRIX = re.compile(r"""\s*(["']|[-+.\d][-+.\deE\s]*$)|[^:]*,""")  # as {{1, 2}} is in Modelica
_HALF_PLACEHOLDER = re.compile(
    r"\{\{ *([^{}\s:]{1,200})(?::[^{}\s]{0,20})? ?\}?(?![^\s;])(?![ \t]*(:[^{}]{0,20})?\}\})"
    r"|(?<![^\s=])\{([^{}\s:]{1,200})(?::[^{}\s]{0,20})?\}\}"
)
_FORMAT = re.compile(
    r"[<>^]?[-+ ]?#?0?(?P<width>[1-9][0-9]{0,2})?(?:d|(?:\.[0-9]{1,2})?[eEfFgGD]?)"
)
_LINE_END = re.compile(r"\r\n?|\n")
# What desktops and editors leave in a folder: settings, thumbnails, and swap, lock or backup files.
_LITTER = re.compile(
    r"""\.DS_Store | __MACOSX | Icon\r | (eh)?thumbs\.db | desktop\.ini | \.directory | \.vscode
    | \.idea | \.ipynb_checkpoints | (\._|\.\#|\.~lock\.|~\$|\.nfs\w{8}|\.goutputstream-|\.Trash).*
    | \..*\.(sw[a-p]|kate-swp) | .*(~|:Zone\.Identifier) | \#.*\#""",
    re.VERBOSE | re.IGNORECASE,
)


class Template:
    """A `write=` for `Program` that copies an input deck, with the inputs filled in.

    ``{{name}}`` becomes the input at full precision, and ``{{name:12.5e}}`` takes Python's
    format. All other bytes stay as they are. An unknown or unused name, a wrong format, or a
    number too wide for its field raises `ValueError`.

    Parameters
    ----------
    path : str or path
        A file, or a folder of files. It is copied into the run's folder under its own name.
    names : list of str
        One for each input, in the order of the call. An array counts element by element.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("deck.txt").write_text("R1 in out {{r}}  C1 out 0 {{c:9.2e}}")
    >>> Path("run").mkdir()
    >>> trfd.Template("deck.txt", ["r", "c"])(Path("run"), [50.0, 1e-6])
    >>> Path("run/deck.txt").read_text()
    'R1 in out 50.0  C1 out 0  1.00e-06'
    """

    def __init__(self, path: str | os.PathLike[str], names: str | Iterable[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise ValueError(f"path must be that of a file or a folder, not {path!r}.")
        # Not resolved: a link is copied under the name that the user gave.
        self._path = Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111
        self._names = names_from(names, "names")
        for name in self._names:
            if re.search(r"[{}:\r\n]", name) or name != name.strip():
                raise ValueError(f"{name!r} cannot stand in a placeholder. Choose a plainer name.")
        self._filled = list(self._read().forms)

    def __repr__(self) -> str:
        return f"Template({str(self._path)!r}, {list(self._names)!r})"

    def __call__(self, folder: Path, *inputs: Any) -> None:
        self._read()(folder, *inputs)

    def _read(self) -> "Deck":
        try:
            return Deck(self._path, self._names)
        except OSError as error:
            path = quote(str(error.filename or self._path))
            raise ValueError(f"The template {path} cannot be read: {error.strerror}.") from None

    def _copy_of(self, path: str) -> Path | None:
        """Where in the run's folder that path is copied to, if it is part of the template."""
        whole, root = Path(os.path.abspath(path)), self._path.resolve()  # noqa: PTH100
        above = ((p, a) for p in (whole, whole.resolve()) for a in (*p.parents, p))
        copies = [self._path.name / p.relative_to(a) for p, a in above if a.resolve() == root]
        copies += [file for file in self._filled if whole.samefile(self._path.parent / file)]
        if Path(path).name == path:  # a bare word may be a number or a subcommand, and no path
            copies = [copy for copy in copies if len(copy.parts) == 1 or copy in self._filled]
        return next((copy for copy in copies if str(copy) != path), None)


class Deck:
    """A template as it was at one moment. Files without placeholders stay on the disk."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.names, self.parent = names, path.parent
        self.modes: dict[Path, int] = {}
        self.forms: dict[Path, _Form] = {}
        digest, known = hashlib.sha256(repr(names).encode()), frozenset(names)
        former = digest.copy()  # older journals have a digest that counts the litter too
        for source, status, is_litter in _walk(path, frozenset(), False):
            if len(self.modes) == MAX_FILES:
                raise ValueError(f"The template {path} has more than {MAX_FILES} files.")
            is_read = stat.S_ISREG(status.st_mode) and status.st_size <= MAX_FILE_BYTES
            data = source.read_bytes() if is_read else b""
            if data.startswith(HEADER):
                continue  # a journal kept beside the deck is no part of it
            file = source.relative_to(self.parent)
            if stat.S_ISREG(status.st_mode):
                for each in [former] if is_litter else [former, digest]:
                    each.update(f"{file.parts[1:]!a} {status.st_size}".encode() + data)
            if not is_litter:
                self.modes[file] = status.st_mode
                if form := _Form.of(data, file, known):
                    self.forms[file] = form
        self.version = f"template {digest.hexdigest()[:12]}"
        self.former_version = f"template {former.hexdigest()[:12]}"
        self.formats: dict[str, dict[str, Place]] = {name: {} for name in names}
        for place in (place for form in self.forms.values() for place in form.places):
            self.formats[place.name].setdefault(place.spec, place)
        if unused := [name for name in names if not self.formats[name]]:
            raise ValueError(
                f"The template {path} has no {{{{{unused[0]}}}}}, so that input would have no "
                f"effect. Only text files of up to {MAX_FILE_BYTES >> 20} MiB are filled."
            )

    def __call__(self, folder: Path, *inputs: Any) -> None:
        if len(values := flat(inputs)) != len(self.names):
            names = f"{len(self.names)} names, {quote(list(self.names))}"
            raise ValueError(f"The template has {names}, but got {len(values)} inputs.")
        if self.parent.is_dir() and self.parent.samefile(folder):
            raise ValueError(f"The template would overwrite itself in {folder}.")
        named = dict(zip(self.names, values, strict=True))
        filled = {file: form.filled(named) for file, form in self.forms.items()}
        for file, mode in self.modes.items():
            target = Path(folder) / file
            if target.is_symlink() or target.is_file():
                target.unlink()  # writing through a link would reach outside the folder
            if stat.S_ISDIR(mode):
                target.mkdir(exist_ok=True)
                mode |= stat.S_IRWXU  # or it could be neither filled nor removed
            elif file in filled:
                target.write_bytes(filled[file])
            else:
                shutil.copyfile(self.parent / file, target)
            target.chmod(stat.S_IMODE(mode))


def flat(inputs: Sequence[Any]) -> list[float | str]:
    """The numbers and strings of a call, with arrays element by element."""
    parts = ([given] if isinstance(given, str) else map(float, np.ravel(given)) for given in inputs)
    return [value for part in parts for value in part]


def _walk(path: Path, above: frozenset[Path], is_litter: bool) -> Iterator[tuple[Path, Any, bool]]:
    """Folders before their contents. Links are followed, so that no run can write through one."""
    status = path.stat()
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)) or not path.name:
        raise ValueError(f"The template's {path} is neither a file nor a folder with a name.")
    yield path, status, is_litter
    if stat.S_ISDIR(status.st_mode):
        if any(folder.is_relative_to(path.resolve()) for folder in above):
            raise ValueError(f"The template's {path} is a link to a folder that contains it.")
        children = sorted(path.iterdir())
        originals = {n for c in children if c.suffix != ".bak" for n in (c.name, c.stem)}
        for child in children:
            is_backup = child.suffix == ".bak" and child.stem in originals
            is_left = is_litter or is_backup or bool(_LITTER.fullmatch(child.name))
            if not is_left or child.is_file() or child.is_dir():  # Emacs locks by a broken link
                yield from _walk(child, above | {path.resolve()}, is_left)


class Place(NamedTuple):
    name: str
    spec: str
    width: float
    where: str

    def seen(self, value: float) -> float:
        return float(format(value, self.spec.replace("D", "E")))

    def text(self, value: float | str) -> str:
        if not isinstance(value, str) and not math.isfinite(value):
            raise ValueError(f"{self.where} cannot take {self.name} = {value}.")
        try:
            is_whole = self.spec.endswith("d") and float(value).is_integer()
            text = format(int(value) if is_whole else value, self.spec.replace("D", "E"))
        except ValueError:
            given = f"the format {self.spec!r}, which cannot take {self.name} = {value!r}"
            raise ValueError(f"{self.where} has {given}.") from None
        if len(text) > self.width:
            field = f"a field of {self.width} characters for {self.name}, and {text!r} is too wide"
            raise ValueError(f"{self.where} has {field}. Widen it, or give fewer digits.")
        return text.replace("E", "D") if self.spec.endswith("D") else text


class _Form(NamedTuple):
    """A file's text, in the pieces around its placeholders."""

    pieces: list[str]
    places: list[Place]
    codec: tuple[str, str]

    @classmethod
    def of(cls, data: bytes, file: Path, names: frozenset[str]) -> "_Form | None":
        """None for a file that is binary, or has no placeholders."""
        encoding = encoding_of(data)
        # These handlers give back every byte, also of encodings that only share ASCII with UTF-8.
        codec = encoding, "surrogateescape" if encoding == "utf-8" else "surrogatepass"
        try:
            text = data.decode(*codec)
        except UnicodeDecodeError:
            return None
        if "\0" in text.rstrip("\0") or ("{{" not in text and "}}" not in text):
            return None
        for match in _HALF_PLACEHOLDER.finditer(text):
            if (match[1] or match[3]) in names:
                line = len(_LINE_END.findall(text, 0, match.start())) + 1
                raise ValueError(f"Line {line} of {file} has {match[0]!r}, which lacks a brace.")
        form, end, line = cls([], [], codec), 0, 1
        for match in _PLACEHOLDER.finditer(text):
            name, _, spec = mended(match[1]).partition(":")
            if name.strip() in names or not _MATRIX.match(match[1]):
                form.pieces.append(text[end : match.start()])
                line += len(_LINE_END.findall(form.pieces[-1]))
                form.places.append(_place(name.strip(), spec, f"Line {line} of {file}", names))
                end = match.end()
        form.pieces.append(text[end:])
        return form if form.places else None

    def filled(self, values: dict[str, float | str]) -> bytes:
        texts = [place.text(values[place.name]) for place in self.places]
        return "".join(map(str.__add__, self.pieces, [*texts, ""])).encode(*self.codec)


def _place(name: str, spec: str, where: str, names: frozenset[str]) -> Place:
    if name not in names:
        found = f"{{{{{name}}}}}, which is not among" if name else "a placeholder with none of"
        raise ValueError(f"{where} has {found} the names {quote(sorted(names))}.")
    if not (match := _FORMAT.fullmatch(spec := spec.strip())):
        advice = f"Write a width, digits and e, f, g or D, as in {{{{{name}:12.5e}}}}."
        raise ValueError(f"{where} has the format {spec!r} for {name}. {advice}")
    place = Place(name, spec, int(match["width"] or 0) or math.inf, where)
    if spec[-1:].isalpha():
        place.text(0.0)  # a field that no number fits
    return place
