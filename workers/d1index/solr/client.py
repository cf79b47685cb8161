"""This is the Solr client: real-time get, versioned writes, and searches that see archived documents."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any
from urllib.parse import unquote, urlencode, urlsplit

import orjson
import urllib3

from d1index.model.errors import D1IndexError, NotThere, SettingsError, Unavailable
from d1index.model.fields import Fields
from d1index.settings.groups import SolrSettings

PAGE = 2000

# The value of the metric TLOG.state during a replay.
_REPLAYING = 0

_FORM = "application/x-www-form-urlencoded; charset=UTF-8"
# Without this Solr would expand a `${...}` inside a pid.
_PLAIN = {"wt": "json", "omitHeader": "true", "indent": "false", "expandMacros": "false"}
_FORM_SPECIALS = re.compile(r"[%&+=]|[^!-~]")


class SolrError(D1IndexError):
    """Solr answered with an error that may be this request's fault."""


class Conflict(SolrError):
    """A document changed since it was read. Others in the request may have been written."""


class UpdateRefused(SolrError):
    """Solr will not take a document as it is. Others in the request may have been written."""


class NotAllowed(Unavailable):
    """Solr refuses our credentials, or we its certificate."""


class Forbidden(NotAllowed):
    """Solr knows our user, who lacks the permission for this request."""


class NotFound(NotThere):
    """There is no such core, or no such file in it."""


def any_of(field: str, values: Collection[str], key: str = "values") -> tuple[str, dict[str, str]]:
    """Return a query for documents with any of these pids in a field, and the parameter that it reads."""
    return f"{{!terms f={field} separator=' ' cache=false v=${key}}}", {key: " ".join(values)}


class Solr:
    """A client of one Solr core or collection. Threads may share it. An outage is raised as `Unavailable`."""

    def __init__(self, settings: SolrSettings) -> None:
        parts = urlsplit(settings.solr_url)
        self.url = parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl().rstrip("/")
        self._path = parts.path.rstrip("/")
        self._commit_within = settings.commit_within
        self._bulk_commit_within = max(settings.commit_within, settings.bulk_commit_within)
        user = unquote(parts.username) if parts.username else settings.solr_username
        password = unquote(parts.password) if parts.password else settings.solr_password
        self._headers = urllib3.make_headers(
            basic_auth=f"{user}:{password or ''}" if user else None, basic_auth_encoding="utf-8"
        )
        ca_file = settings.solr_ca_file
        if ca_file and not ca_file.is_file():
            raise SettingsError(f"The certificates for Solr, {ca_file}, are not a file.")
        self._pool = urllib3.connection_from_url(
            self.url,
            maxsize=8,
            timeout=urllib3.Timeout(connect=5, read=settings.solr_timeout),
            # One more try covers a kept connection that Solr has closed. Versions make writes safe to repeat.
            retries=urllib3.Retry(total=1, connect=0, redirect=False, allowed_methods=None),
            **({"ca_certs": str(ca_file)} if ca_file and parts.scheme == "https" else {}),
        )

    def close(self) -> None:
        self._pool.close()

    def get(self, ids: Collection[str], fields: Collection[str] = ()) -> dict[str, Fields]:
        """Return the latest documents by id, committed or not, with all their fields or the given ones."""
        if not ids:
            return {}
        # `ids` would split at commas, which pids may hold.
        body = urlencode({**_PLAIN, **_field_list(fields)}) + "".join([f"&id={_encoded(pid)}" for pid in ids])
        try:
            answer = orjson.loads(self._request("POST", "/get", body.encode(), _FORM))
        except SolrError as error:
            # No pid is to blame for a failed look-up. Solr answers 500 while it replays its log.
            raise Unavailable(str(error)) from None
        found = answer["response"]["docs"] if "response" in answer else [answer.get("doc")]
        return {document["id"]: document for document in found if document}

    def add(self, documents: Sequence[Fields], *, bulk: bool = False) -> None:
        """Write whole documents, each under the check of its `_version_`. `bulk` ones may show later."""
        self._update(documents, commitWithin=self._bulk_commit_within if bulk else self._commit_within)

    def delete(self, versions: Mapping[str, int]) -> None:
        """Delete documents, each only if it still has the given version."""
        commands = [{"id": pid, "_version_": version} for pid, version in versions.items()]
        self._update({"delete": commands}, commitWithin=self._commit_within)

    def soft_commit(self) -> None:
        """Return once searches see every write that was accepted before the call."""
        self._update([], commit="true", softCommit="true", waitSearcher="true")

    def select(self, query: str, parameters: Mapping[str, object]) -> dict[str, Any]:
        """Return the answer to one search over all documents, archived ones included."""
        body = urlencode({**_PLAIN, "archived": "*:*", "q": query, **parameters}, doseq=True)
        answer: dict[str, Any] = orjson.loads(self._request("POST", "/select", body.encode(), _FORM))
        return answer

    def search(
        self, query: str, parameters: Mapping[str, object], fields: Collection[str]
    ) -> Iterator[Fields]:
        """Yield every match, in no order."""
        parameters = {**parameters, **_field_list(fields), "rows": PAGE}
        # `id` has no docValues, so sorting by it costs Solr memory. Most searches fit one unsorted page.
        first = self.select(query, parameters)["response"]
        if first["numFound"] <= PAGE:
            yield from first["docs"]
            return
        cursor = "*"
        while True:
            answer = self.select(query, {**parameters, "sort": "id asc", "cursorMark": cursor})
            yield from answer["response"]["docs"]
            if answer["nextCursorMark"] == cursor:
                return
            cursor = answer["nextCursorMark"]

    def schema(self) -> bytes:
        """Return the schema as XML, from where Metacat reads it or else from the Schema API."""
        try:
            return self.config_file("schema.xml")
        except (NotFound, Forbidden):
            return self._request("GET", "/schema?wt=schema.xml")

    def config_file(self, name: str) -> bytes:
        """Return an XML file of the core's configuration, such as solrconfig.xml."""
        return self._request("GET", "/admin/file?" + urlencode({"file": name, "contentType": "text/xml"}))

    def config(self) -> dict[str, Any]:
        """Return the configuration in effect, as the Config API gives it."""
        return dict(orjson.loads(self._request("GET", "/config?wt=json"))["config"])

    def shards(self) -> dict[str, Any]:
        """Return a SolrCloud collection's shards by name. Raises `D1IndexError` on a single Solr."""
        base, _, name = self._path.rpartition("/")
        path = f"{base}/admin/collections?action=CLUSTERSTATUS&wt=json&collection={name}"
        response = self._open("GET", path, None, "", preload=True)
        if response.status != 200:
            raise self.error(response.status, response.data)
        collections = orjson.loads(response.data)["cluster"]["collections"]
        return {name: shard for found in collections.values() for name, shard in found["shards"].items()}

    def is_replaying_log(self) -> bool | None:
        """Say whether a single Solr is replaying this core's update log, or return None if it will not say.

        It is false for SolrCloud, which sends no requests to a replica until its replay has ended.
        """
        base, _, core = self._path.rpartition("/")
        key = f"solr.core.{unquote(core)}:TLOG.state"
        path = f"{base}/admin/metrics?{urlencode({'wt': 'json', 'key': key})}"
        response = self._open("GET", path, None, "", preload=True)
        if response.status == 200:
            # With its metrics turned off, Solr answers with an error in their place.
            metrics = orjson.loads(response.data).get("metrics")
            return None if metrics is None else bool(metrics.get(key) == _REPLAYING)
        # Our user may lack metrics-read, or a proxy may pass on only the core's paths.
        if response.status in (400, 401, 403, 404, 510):
            return None
        raise self.error(response.status, response.data)

    def version(self) -> str:
        """Return Solr's version, such as 9.8.1. Raises `NotAllowed` if our user may not ask."""
        return str(orjson.loads(self._request("GET", "/admin/system?wt=json"))["lucene"]["solr-spec-version"])

    def stream(self, parameters: Mapping[str, object]) -> urllib3.BaseHTTPResponse:
        """Search with exactly these parameters, and return Solr's reply unread, whatever its status.

        The caller reads or closes the reply. `error` turns a reply that is not 200 into an exception.

        Raises:
            Unavailable: Solr does not answer.

        Example:
            with solr.stream({"q": "title:kelp", "wt": "csv"}) as reply:
                shutil.copyfileobj(reply, file)
        """
        body = urlencode(parameters, doseq=True).encode()
        return self._open("POST", f"{self._path}/select", body, _FORM, preload=False)

    def _update(self, commands: object, **parameters: object) -> None:
        path = "/update?" + urlencode({**_PLAIN, **parameters})
        self._request("POST", path, orjson.dumps(commands), "application/json")

    def _request(self, method: str, path: str, body: bytes | None = None, media_type: str = "") -> bytes:
        response = self._open(method, self._path + path, body, media_type, preload=True)
        if response.status != 200:
            raise self.error(response.status, response.data)
        return response.data

    def _open(
        self, method: str, path: str, body: bytes | None, media_type: str, *, preload: bool
    ) -> urllib3.BaseHTTPResponse:
        headers = {**self._headers, "Content-Type": media_type} if media_type else self._headers
        try:
            return self._pool.urlopen(method, path, body, headers, redirect=False, preload_content=preload)
        except urllib3.exceptions.HTTPError as error:
            cause = getattr(error, "reason", None) or error
            if "CERTIFICATE_VERIFY_FAILED" in str(cause):
                raise NotAllowed(
                    f"Solr at {self.url} has a certificate that we do not trust: {cause}. Set --solr-ca-file."
                ) from None
            raise Unavailable(f"Solr at {self.url} does not answer: {cause}") from None

    def error(self, status: int, body: bytes) -> D1IndexError:
        """Return the exception that stands for a reply with this HTTP status and body."""
        try:
            cause = str(orjson.loads(body)["error"]["msg"])[:500]
        except (ValueError, LookupError, TypeError):
            cause = " ".join(re.sub(r"<[^>]*>", " ", body[:2000].decode(errors="replace")).split())[:200]
        # SolrCloud may report a conflict on another shard under any status.
        if status == 409 or "version conflict for" in cause or "Document not found for update" in cause:
            return Conflict(cause)
        if status in (400, 413):
            return UpdateRefused(cause)
        if status == 403:
            return Forbidden(
                f"Solr at {self.url} forbids our user this request (HTTP 403). Workers need Solr's read and "
                "update permissions. Check --solr-username and --solr-password, and Solr's security.json."
            )
        if status == 401:
            return NotAllowed(
                f"Solr at {self.url} refuses us (HTTP {status}). Check --solr-username and --solr-password."
            )
        if status == 404:
            return NotFound(f"Solr has no core or collection at {self.url} (HTTP 404). Check --solr-url.")
        return (SolrError if status == 500 else Unavailable)(f"Solr at {self.url} answers {status}: {cause}")


def _field_list(fields: Collection[str]) -> dict[str, str]:
    return {"fl": ",".join(["id", *fields])} if fields else {}


def _encoded(text: str) -> str:
    """Encode a form value, several times faster than `quote` for the usual pid."""
    return _FORM_SPECIALS.sub(lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), text)
