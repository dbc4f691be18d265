#!/usr/bin/env bash
# Starts one part of a standalone Spark cluster, from the PySpark that is on the PATH.
set -euo pipefail

host=${SPARK_LOCAL_IP:-$(hostname)}
master=${SPARK_MASTER_URL:-spark://master:7077}

case "${1:-}" in
master)
    exec spark-class org.apache.spark.deploy.master.Master \
        --host "$host" --port "${master##*:}" --webui-port "${SPARK_UI_PORT:-8080}"
    ;;
worker)
    exec spark-class org.apache.spark.deploy.worker.Worker \
        --host "$host" --webui-port "${SPARK_UI_PORT:-8081}" \
        --cores "${SPARK_WORKER_CORES:-1}" --memory "${SPARK_WORKER_MEMORY:-1g}" \
        --work-dir "${SPARK_WORKER_DIR:-/tmp/spark-work}" "$master"
    ;;
submit)
    exec spark-submit --master "$master" "${@:2}"
    ;;
demo)
    exec python "$(dirname "$0")/../examples/demo.py" --master "$master" "${@:2}"
    ;;
*)
    echo "usage: $0 master | worker | submit ARGUMENT... | demo [ARGUMENT...]" >&2
    exit 2
    ;;
esac
