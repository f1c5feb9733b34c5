ARG GO_IMAGE=golang:1.26
ARG BASE_IMAGE=busybox:1.37-glibc

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
COPY client client
COPY cmd cmd
COPY internal internal
COPY migrations migrations
# The image talks to outside servers, so it leaves out the engine's loader and needs no C library.
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -tags noengine -o /processor ./cmd/processor

FROM ${BASE_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /processor /usr/local/bin/processor
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/processor"]
CMD ["run"]
