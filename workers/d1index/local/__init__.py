"""This package runs real Solr and RabbitMQ on this machine, for the demo, the tests and the benchmarks.

Each service is a context manager. It listens on free loopback ports, keeps its data in a temporary
folder, and leaves neither behind. This package is not part of d1index's public surface.
"""

from d1index.local.broker import LocalBroker
from d1index.local.process import free_port
from d1index.local.solr import LocalSolr
from d1index.local.solr_cloud import LocalSolrCloud

__all__ = ["LocalBroker", "LocalSolr", "LocalSolrCloud", "free_port"]
