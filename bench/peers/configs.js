// nginx and Caddy, set up as their own docs advise for production: one worker, and no access log unless it is a proxy.

const HELLO = `default_type application/json; return 200 '{"message":"Hello, World!"}';`;
const proxying = (prefix, upstream) => `location ${prefix} {
  proxy_pass http://${upstream};
  proxy_http_version 1.1;
  proxy_set_header Connection "";
  proxy_set_header Host $host;
  proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
}`;

export const nginxConfig = ({ port, root, tls, http2, upstreamPort, proxyPort }) => `
daemon off;
pid nginx.pid;
error_log stderr;
worker_processes 1;
worker_rlimit_nofile 16384;
events { worker_connections 12000; }
http {
  ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`).join(' ')}
  access_log ${upstreamPort ? `access-${port}.log combined buffer=64k` : 'off'};
  ${upstreamPort ? `upstream app { server 127.0.0.1:${upstreamPort}; keepalive 128; keepalive_requests 100000000; }` : ''}
  ${proxyPort ? `upstream far { server 127.0.0.1:${proxyPort}; keepalive 128; keepalive_requests 100000000; }` : ''}
  types { text/html html; }
  default_type application/octet-stream;
  sendfile on;
  tcp_nopush on;
  keepalive_requests 100000000;
  open_file_cache max=12000 inactive=60s;
  server {
    listen 127.0.0.1:${port} ${tls ? 'ssl' : ''} ${http2 ? 'http2' : ''};
    ${tls ? `ssl_certificate ${tls.cert}; ssl_certificate_key ${tls.key};` : ''}
    ssl_protocols TLSv1.2 TLSv1.3;
    ssl_session_cache shared:SSL:10m;
    root ${root};
    ${upstreamPort ? proxying('/helper/', 'app') : ''}
    ${proxyPort ? proxying('/far/', 'far') : `location = /far/json { ${HELLO} }`}
    location = /json { ${HELLO} }
  }
}`;

export const caddyConfig = ({ port, root, bcryptHash, proxyPort }) => `
{
  admin off
  auto_https off
}
http://:${port} {
  bind 127.0.0.1
  root * ${root}
  handle /json {
    header Content-Type application/json
    respond \`{"message":"Hello, World!"}\`
  }
  ${proxyPort ? `handle /far/* {\n reverse_proxy 127.0.0.1:${proxyPort} {\n transport http {\n keepalive_idle_conns_per_host 128\n }\n }\n }` : ''}
  handle_path /basic/* {
    basicauth {
      bench ${bcryptHash}
    }
    file_server
  }
  handle {
    file_server
  }
}`;
