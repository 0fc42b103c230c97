from workloads import ORIGIN

from apps.shared import Connection, Selection, connect
from apps.with_rakuda import find_user, hello, order
from rakuda import Configurator, Identity
from rakuda.middleware import CORS


def item(id: int, limit: int, active: bool, user: Identity, connection: Connection) -> Selection:
    return Selection(id, limit, active and connection.open)


plain = Configurator()
plain.get("/hello", hello)
plain.post("/orders", order)

api = Configurator(middleware=[CORS(origins=[ORIGIN])])
api.set_authenticator(find_user)
api.add_service(Connection, connect)
api.get("/items/{id:int}", item)
