name: spark-fp

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  volumes:
    - data:/data

x-worker: &worker
  <<: *node
  command: ["worker"]
  depends_on:
    master:
      condition: service_healthy

services:
  master:
    <<: *node
    command: ["master"]
    hostname: master
    ports:
      - "127.0.0.1:8080:8080"
    healthcheck:
      test: ["CMD", "bash", "-c", "exec 3<>/dev/tcp/master/7077"]
      interval: 2s
      retries: 30
  worker-1:
    <<: *worker
    hostname: worker-1
  worker-2:
    <<: *worker
    hostname: worker-2
  demo:
    <<: *node
    command: ["demo", "--folder", "/data"]
    hostname: demo
    depends_on:
      - worker-1
      - worker-2

volumes:
  data:
