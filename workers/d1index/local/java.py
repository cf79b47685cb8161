"""This module keeps Solr's jars in the user's cache, and builds the command that runs them."""

import fcntl
import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

from d1index.model.errors import SettingsError, Unavailable

USUAL_SOLR_VERSION = "9.8.1"
SOLR_VERSION = os.environ.get("D1INDEX_TEST_SOLR_VERSION") or USUAL_SOLR_VERSION

_RUNNER = Path(__file__).with_name("RunSolr.java")
_POM = f"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>d1index</groupId><artifactId>local-solr</artifactId><version>1</version>
  <dependencies><dependency>
    <groupId>org.apache.solr</groupId><artifactId>solr-test-framework</artifactId>
    <version>{SOLR_VERSION}</version>
  </dependency></dependencies>
</project>
"""
_LOGGING = """status = error
appender.out.type = Console
appender.out.name = out
appender.out.layout.type = PatternLayout
appender.out.layout.pattern = %d{ISO8601} %p %c{1} %m%n%ex{8}
rootLogger.level = warn
rootLogger.appenderRef.out.ref = out
"""


def java_command(folder: Path, heap: str, *, full_jit: bool = False) -> list[str]:
    """Return `java` with Solr on its class path, and its temporary files in `folder`."""
    java = _program("java", "default-jdk-headless")
    (folder / "log4j2.properties").write_text(_LOGGING)
    return [
        java,
        f"-Xmx{heap}",
        # The optimising compiler costs more than it saves in a short life.
        *([f"-Xms{heap}"] if full_jit else ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]),
        "-XX:-UsePerfData",
        "-XX:+ExitOnOutOfMemoryError",
        f"-Djava.io.tmpdir={folder}",
        f"-Dlog4j2.configurationFile={folder / 'log4j2.properties'}",
        "-Dlog4j2.disableJmx=true",
        "-cp",
        solr_class_path(),
    ]


def solr_class_path() -> str:
    """Return the class path, after filling the cache if it is empty or damaged."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "d1index"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "solr.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        jars = _fetch_jars(cache)
        classes = _compile_runner(cache, jars)
    return f"{classes}:{jars}/*"


def _program(name: str, package: str) -> str:
    if found := shutil.which(name):
        return found
    raise SettingsError(
        f"A local Solr needs {name}, which is not on PATH. Install a JDK (11 or later) and Maven. "
        f"On Debian and Ubuntu {name} is in the package {package}."
    )


def _listing(folder: Path) -> str:
    files = sorted(file for file in folder.iterdir() if file.suffix in (".jar", ".class"))
    return "".join(f"{zlib.crc32(file.read_bytes()):08x} {file.name}\n" for file in files)


def _write_checksums(folder: Path) -> None:
    (folder / "checksums").write_text(_listing(folder))


def _matches_checksums(folder: Path) -> bool:
    try:
        return (folder / "checksums").read_bytes() == _listing(folder).encode() != b""
    except OSError:
        return False


def _fetch_jars(cache: Path) -> Path:
    jars = cache / f"solr-{SOLR_VERSION}"
    if _matches_checksums(jars):
        return jars
    maven = _program("mvn", "maven")
    print(
        f"Fetching Solr {SOLR_VERSION} (about 85 MB) with Maven into {jars}. This is done once.",
        file=sys.stderr,
    )
    shutil.rmtree(jars, ignore_errors=True)
    work = jars / "download"
    work.mkdir(parents=True)
    (work / "pom.xml").write_text(_POM)
    # A repository of its own: Maven would hand a damaged jar in the user's to us again and again.
    options = ["--batch-mode", "--quiet", "--strict-checksums", f"-Dmaven.repo.local={work / 'repository'}"]
    _run([maven, *options, "dependency:copy-dependencies", f"-DoutputDirectory={jars}"], work, "fetch Solr")
    shutil.rmtree(work)
    _write_checksums(jars)
    return jars


def _compile_runner(cache: Path, jars: Path) -> Path:
    classes = cache / f"runner-{SOLR_VERSION}-{zlib.crc32(_RUNNER.read_bytes()):08x}"
    if not _matches_checksums(classes):
        classes.mkdir(exist_ok=True)
        javac = _program("javac", "default-jdk-headless")
        options = ["--release", "11", "-proc:none", "-cp", f"{jars}/*", "-d", str(classes)]
        _run([javac, *options, str(_RUNNER)], classes, "compile the program that starts Solr")
        _write_checksums(classes)
    return classes


def _run(command: list[str], folder: Path, purpose: str) -> None:
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        said = (done.stdout + done.stderr)[:3000]
        raise Unavailable(f"{Path(command[0]).name} could not {purpose}. It said:\n{said}")
