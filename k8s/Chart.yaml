apiVersion: v2
name: d1index
description: Search index workers and an HTTP server for a DataONE repository, beside its own RabbitMQ, Solr and store
type: application
version: 0.1.0
appVersion: 0.1.0
