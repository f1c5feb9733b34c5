package embedded

import (
	"archive/tar"
	"compress/gzip"
	"context"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

// engines lists the packages whose checksum is pinned, by platform.
var engines = map[string]struct{ name, sha512 string }{
	"linux/amd64": {
		"@chdb/lib-linux-x64-gnu",
		"XP97mMqnc5tZpKQywR8N7cLTsHNiTmHr30pC5mzo3jWmukjKn2IBa60c2B/gWUNcuFjOMjWoorQICCqBVj5wpw==",
	},
}

func fetchEngine(ctx context.Context, dir, path string) error {
	pinned, ok := engines[runtime.GOOS+"/"+runtime.GOARCH]
	if !ok {
		return fmt.Errorf("no checksum is pinned for %s/%s", runtime.GOOS, runtime.GOARCH)
	}
	npm, err := exec.LookPath("npm")
	if err != nil {
		return errors.New("npm is not installed")
	}
	work := filepath.Join(dir, "download")
	defer os.RemoveAll(work)
	if err := os.MkdirAll(work, 0o755); err != nil {
		return err
	}
	slog.Info("fetching the ClickHouse engine once (180 MB; 570 MB unpacked)", "into", dir)
	stop := showProgress(work)
	defer stop()
	pack := exec.CommandContext(ctx, npm, "pack", "--silent", "--ignore-scripts", "--cache",
		filepath.Join(work, "cache"), pinned.name+"@"+engineVersion)
	pack.Dir = work
	pack.WaitDelay = time.Second
	name, err := pack.Output()
	if err != nil {
		return fmt.Errorf("npm pack %s@%s: %w", pinned.name, engineVersion, err)
	}
	unpacked := filepath.Join(work, "libchdb.so")
	archive := filepath.Join(work, filepath.Base(strings.TrimSpace(string(name))))
	if err := unpack(ctx, archive, pinned.sha512, unpacked); err != nil {
		return err
	}
	return os.Rename(unpacked, path)
}

// showProgress logs how much has been written below dir, since npm tells nothing.
func showProgress(dir string) (stop func()) {
	done := make(chan struct{})
	go func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(3 * time.Second):
			}
			var size int64
			_ = filepath.Walk(dir, func(_ string, info os.FileInfo, err error) error {
				if err == nil {
					size += info.Size()
				}
				return nil
			})
			const total = 925e6 // the archive, npm's copy of it, and the library
			slog.Info(fmt.Sprintf("fetching the ClickHouse engine: %.0f%%", min(99, 100*float64(size)/total)))
		}
	}()
	return func() { done <- struct{}{} }
}

// unpack checks an archive's checksum, and then writes the library in it to path.
func unpack(ctx context.Context, archive, want, path string) error {
	in, err := os.Open(archive)
	if err != nil {
		return err
	}
	defer in.Close()
	stopWatching := context.AfterFunc(ctx, func() { in.Close() })
	defer stopWatching()
	hash := sha512.New()
	size, err := io.Copy(hash, in)
	if err != nil {
		return err
	}
	if base64.StdEncoding.EncodeToString(hash.Sum(nil)) != want {
		return errors.New("the download does not have the pinned checksum")
	}
	plain, err := gzip.NewReader(io.NewSectionReader(in, 0, size))
	if err != nil {
		return err
	}
	files := tar.NewReader(plain)
	for {
		header, err := files.Next()
		if err != nil {
			return fmt.Errorf("the download has no library: %w", err)
		}
		if header.Name == "package/libchdb.so" {
			break
		}
	}
	out, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = io.Copy(out, files)
	return errors.Join(err, out.Sync(), out.Close())
}
