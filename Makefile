VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
BUILD = go build -trimpath -ldflags '-s -X main.version=$(VERSION)'
LINT = go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
TAGS = accuracy,tune,faults,browser,compose,bench,deploy,packages
# The nested modules keep what only tests and generators need out of the program's go.mod.
MODULES = . test/browser test/deploy deploy/grafana/generate
# These packages start goroutines, or are called from several. The others compute, and take minutes under the race detector.
CONCURRENT = broker consumer demo embedded health mqtt notify operate process publish query resultcsv servers shards \
	sink/... sqlin sqlout state web worker
BENCH = go test -count=1 -timeout 90m -tags bench ./test/bench -v -run
PLATFORMS = linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
export CGO_ENABLED = 0

.PHONY: demo build test test-race test-faults test-faults-long test-browser test-compose test-deploy test-packages \
	accuracy tune fuzz lint tidy grafana bench bench-latency bench-scale bench-shards bench-rules bench-dashboard \
	bench-current bench-files bench-history bench-mqtt bench-storage soak plots screenshot dist

demo: build
	bin/processor demo

build:
	$(BUILD) -o bin/processor ./cmd/processor

# Unit tests, the simulation, and integration tests on real servers. The tests build the program, so no result may be cached.
# The integration tests start first and many at once, since they mostly wait.
test: examples/node/node_modules
	go test -count=1 -timeout 25m -p 2 -parallel 8 ./test/integration ./...

examples/node/node_modules: examples/node/package-lock.json
	cd examples/node && npm ci --silent

test-race:
	CGO_ENABLED=1 go test -count=1 -timeout 20m -race $(addprefix ./internal/,$(CONCURRENT)) ./client ./cmd/...
	TEST_RACE=1 go test -count=1 -timeout 20m -tags faults ./test/faults -run 'Mixed/^(readings|batches)$$'

test-faults:
	go test -count=1 -timeout 25m -tags faults ./test/faults -v -parallel 4

test-faults-long:
	go test -count=1 -timeout 60m -tags faults ./test/faults -v -parallel 4 -run Mixed -faults 60 -seed $(or $(SEED),2)

test-browser:
	go test -C test/browser -count=1 -timeout 10m -tags browser -v -parallel 2

test-compose:
	test/compose/run.sh

test-deploy:
	go test -C test/deploy -count=1 -timeout 10m -tags deploy -v

# Run it as root, after make dist. It needs debootstrap, qemu-user-static and libc6-arm64-cross.
test-packages:
	test -d bin/debian/etc || debootstrap --variant=minbase bookworm bin/debian $(DEBIAN_MIRROR)
	test/deploy/packages.sh bin/debian

# CI runs it at the lowest priority, where it may wait long for a core.
accuracy:
	go test -count=1 -timeout 25m ./internal/kalman -v -run Accuracy -bench Auto
	go test -count=1 -timeout 25m -tags accuracy ./test/accuracy -v

# One pass of the search for auto's constants. It prints better values, for internal/kalman/auto/tuning.go.
tune:
	go test -count=1 -timeout 60m -tags tune ./internal/kalman/auto -v -run Tune -only '$(ONLY)'

fuzz:
	for target in decode:FuzzDecode decode:FuzzCBOR decode:FuzzProtobuf fleet:FuzzSparkplug \
		offline/datafile:FuzzRead record:FuzzParseResult rules:FuzzParse worker:FuzzQuery consumer:FuzzRequest; do \
		go test ./internal/$${target%:*} -run '^$$' -fuzz "^$${target#*:}$$" -fuzztime 10m -fuzzminimizetime 50x || exit; done

lint:
	for module in $(MODULES); do go vet -C $$module -tags $(TAGS) ./... || exit; done
	go vet -tags failpoints,noengine ./internal/failpoint ./internal/embedded
	for module in $(MODULES); do (cd $$module && $(LINT) run --build-tags $(TAGS)) || exit; done
	$(LINT) run --build-tags failpoints,noengine ./internal/failpoint ./internal/embedded
	npm ci --silent && npm run --silent lint
	shellcheck .ci/run test/*/*.sh deploy/package/build.sh deploy/package/scripts/*
	promtool check rules deploy/alerts.yml

tidy:
	for module in $(MODULES); do go mod tidy -C $$module || exit; done

bench:
	$(BENCH) 'TestReplay$$|Relay'

bench-latency:
	$(BENCH) Latency

bench-scale:
	$(BENCH) 'Million|AfterACrash'

# It needs root, to hold processes to a share of a core.
bench-shards:
	$(BENCH) 'SpreadTheServers|GrowsWith'

bench-history:
	$(BENCH) History

bench-current:
	$(BENCH) CurrentValues

bench-storage:
	$(BENCH) Storage

bench-rules:
	go test ./internal/fleet -run '^$$' -bench UnderManyEntries -benchtime 5s
	$(BENCH) Reload

bench-dashboard:
	$(BENCH) Dashboard

bench-files:
	$(BENCH) FilterCommand

# It needs mosquitto_sub, which Debian has in mosquitto-clients.
bench-mqtt:
	$(BENCH) MQTT

soak:
	$(BENCH) Soak

plots:
	go run ./docs/plots docs/img

grafana:
	go run -C deploy/grafana/generate . $(CURDIR)/deploy/grafana

screenshot:
	mkdir -p bin/screenshots
	go test -C test/browser -count=1 -tags browser -run EveryPage -screenshots $(CURDIR)/bin/screenshots
	cp bin/screenshots/series-wide-light.png docs/img/dashboard.png

dist: build
	deploy/package/build.sh $(VERSION) $(PLATFORMS)
