"""Reading our pages without a browser."""

import lxml.html


def get_page(server, path, /, subject=None, status=200, **parameters):
    """Return the parsed page, after any redirects."""
    reply = server.http(subject).get(path, params=parameters or None, follow_redirects=True)
    assert reply.status_code == status, reply.text[-2000:]
    return lxml.html.fromstring(reply.text)


def texts(page, xpath):
    """Return the text of each element, on one line."""
    return [" ".join(element.text_content().split()) for element in page.xpath(xpath)]


def follow(server, page, words, subject=None):
    """Return the page behind the first link whose text begins with these words."""
    return get_page(
        server, page.xpath("//a[starts-with(normalize-space(), $words)]/@href", words=words)[0], subject
    )
