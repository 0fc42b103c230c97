"""Falcon has no services or authentication, so the responder does both by hand."""

from contextlib import contextmanager

import falcon
from workloads import ORIGIN, TOKENS

from apps.shared import Selection, connect, encode
from apps.with_falcon import Hello, Orders

connected = contextmanager(connect)


class Item:
    def on_get(self, req, resp, id):
        if (req.auth or "").removeprefix("Bearer ") not in TOKENS:
            raise falcon.HTTPUnauthorized
        limit = req.get_param_as_int("limit", required=True)
        active = req.get_param_as_bool("active", required=True)
        with connected() as connection:
            resp.data = encode(Selection(id, limit, active and connection.open))


plain = falcon.App()
plain.add_route("/hello", Hello())
plain.add_route("/orders", Orders())

api = falcon.App(middleware=[falcon.CORSMiddleware(allow_origins=[ORIGIN])])
api.add_route("/items/{id:int}", Item())
