FROM python:3.11.9-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/spark-fp
COPY pyproject.toml README.md LICENSE ./
COPY spark_fp spark_fp
RUN pip install --no-cache-dir .
COPY jobs jobs
COPY examples examples
COPY docker/entrypoint.sh docker/

RUN useradd --create-home --uid 1000 spark && install -d -o spark /data
USER spark
WORKDIR /home/spark
ENTRYPOINT ["/opt/spark-fp/docker/entrypoint.sh"]
