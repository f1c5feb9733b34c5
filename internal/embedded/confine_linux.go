//go:build !noengine

package embedded

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The engine lets any user read any file, whatever that user's grants are. Linux's Landlock takes that away.

// landlockVersion is the first version under which a confined process can move files between its own folders.
const landlockVersion = 2

// systemPaths is what the engine reads besides its own files: the machine's size, time zones and name lookup.
var systemPaths = []string{
	"/proc/self", "/proc/cpuinfo", "/proc/meminfo", "/proc/stat", "/proc/sys/kernel", "/proc/sys/vm",
	"/sys/devices/system", "/sys/fs/cgroup", "/dev/null", "/dev/random", "/dev/urandom",
	"/etc/localtime", "/usr/share/zoneinfo", "/etc/hosts", "/etc/resolv.conf", "/etc/ssl/certs",
}

// CanConfine reports whether this system can keep the engine from reading other files than its own.
func CanConfine() bool {
	version, _, failure := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	return failure == 0 && version >= landlockVersion
}

// confine lets the calling thread, and every thread that it starts, read only below the given paths.
func confine(paths []string) error {
	const folderRights = unix.LANDLOCK_ACCESS_FS_READ_FILE | unix.LANDLOCK_ACCESS_FS_READ_DIR |
		unix.LANDLOCK_ACCESS_FS_REFER
	handled := unix.LandlockRulesetAttr{Handled_access_fs: folderRights}
	ruleset, _, failure := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET,
		uintptr(unsafe.Pointer(&handled)), unsafe.Sizeof(handled), 0)
	if failure != 0 {
		return fmt.Errorf("making a Landlock ruleset: %w", failure)
	}
	defer unix.Close(int(ruleset))
	for _, path := range append(paths, systemPaths...) {
		if err := allow(ruleset, path, folderRights); err != nil {
			return fmt.Errorf("letting the engine read %s: %w", path, err)
		}
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	if _, _, failure := unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, ruleset, 0, 0); failure != 0 {
		return fmt.Errorf("applying the Landlock ruleset: %w", failure)
	}
	return nil
}

// allow adds a path to a ruleset. A path that this system lacks is left out.
func allow(ruleset uintptr, path string, folderRights uint64) error {
	file, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(file)
	var stat unix.Stat_t
	if err := unix.Fstat(file, &stat); err != nil {
		return err
	}
	rule := unix.LandlockPathBeneathAttr{Parent_fd: int32(file), Allowed_access: unix.LANDLOCK_ACCESS_FS_READ_FILE}
	if stat.Mode&unix.S_IFMT == unix.S_IFDIR {
		rule.Allowed_access = folderRights
	}
	_, _, failure := unix.Syscall6(unix.SYS_LANDLOCK_ADD_RULE,
		ruleset, unix.LANDLOCK_RULE_PATH_BENEATH, uintptr(unsafe.Pointer(&rule)), 0, 0, 0)
	if failure != 0 {
		return failure
	}
	return nil
}
