"""These are the addresses of the pages about datasets."""

from d1index.web.datasets import page, preview, sitemap
from d1index.web.pages import page_error
from d1index.web.routing import FEW_THREADS, Route

ROUTES = [
    Route("GET HEAD", "/packages/{id:path}", page.show_dataset, page_error),
    Route("GET HEAD", "/preview/{id:path}", preview.show_preview, page_error),
    Route("GET HEAD", "/sitemap.xml", sitemap.sitemap, threads=FEW_THREADS),
    Route("GET HEAD", "/robots.txt", sitemap.robots),
]
