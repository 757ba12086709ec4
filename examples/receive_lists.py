"""A webhook's receiver, with only the standard library: WEBHOOK_SECRET=whsec_… python3 receive_lists.py PORT"""

import base64
import hmac
import json
import os
import sys
import time
from email.message import Message
from http.server import BaseHTTPRequestHandler, HTTPServer

KEY = base64.b64decode(os.environ["WEBHOOK_SECRET"].removeprefix("whsec_"))
seen: set[str] = set()  # a message may come twice. A real receiver keeps these ids in its database


def is_signed(headers: Message, body: bytes) -> bool:
    message, sent_at = headers.get("webhook-id", ""), headers.get("webhook-timestamp", "")
    expected = b"v1," + base64.b64encode(hmac.digest(KEY, f"{message}.{sent_at}.".encode() + body, "sha256"))
    signatures = headers.get("webhook-signature", "").encode().split()
    return any(hmac.compare_digest(expected, each) for each in signatures) and abs(time.time() - int(sent_at)) < 300


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        if (is_ours := is_signed(self.headers, body)) and self.headers["webhook-id"] not in seen:
            seen.add(self.headers["webhook-id"])
            message = json.loads(body)
            data = message["data"]
            if message["type"] == "decision":
                print(f"Signed list {data['step']}:", *data["activate"], *data["warnings"], flush=True)
            else:
                print("Alert:", data["detail"], flush=True)
        self.send_response(204 if is_ours else 401)
        self.end_headers()


if __name__ == "__main__":
    HTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever()
