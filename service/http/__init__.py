"""What the API and the dashboard share: access, bodies, downloads and problem documents. It may use the use cases."""
