"""A webhook's receiver on loopback. It checks each signature with the specification's own library."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

SECRET = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        receiver, body = self.server, self.rfile.read(int(self.headers["content-length"]))
        try:
            message = Webhook(receiver.secret).verify(body, dict(self.headers))
        except WebhookVerificationError:
            message = None
        receiver.calls.append((self.headers["webhook-id"], message))
        with suppress(OSError):
            answer = receiver.answers.pop(0) if receiver.answers else receiver.usual
            if callable(answer):
                answer(self)
            else:
                self.send_response(answer if message else 401)
                self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """`answers` are its next ones: each a status, or a function of the request's handler."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.secret, self.calls, self.answers, self.usual = SECRET, [], [], 204
        self.url = f"http://127.0.0.1:{self.server_port}/lists"
        self.webhook = {"url": self.url, "secret": SECRET}

    def data(self, kind):
        return [message["data"] for _, message in self.calls if message and message["type"] == kind]


@contextmanager
def receiving():
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()
