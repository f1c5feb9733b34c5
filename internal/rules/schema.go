package rules

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/bufbuild/protocompile"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
)

// A replay must read messages as they were read at first, whatever has become of a schema's file. So each schema is
// compiled when the rules are loaded, and is added to their text as a comment. Checkpoints and hashes go by that text.

// mostSchemaBytes bounds a schema's file, which may be far larger than what is kept of it.
const mostSchemaBytes = 4 << 20

// schemas finds the schemas that rules name: in files if it has a folder, and else in the stored text.
type schemas struct {
	folder   string
	stored   string
	lines    string // to be added to the text
	known    map[string]*schema
	outcomes map[string]outcome // by path, of reading each
}

// outcome is a schema's descriptor set, or why there is none.
type outcome struct {
	encoded string
	err     error
}

// schema is a set of files, of which the last imports the others.
type schema struct {
	files *protoregistry.Files
	main  protoreflect.FileDescriptor
}

func parseFormat(e entry, schemas *schemas) (format string, message protoreflect.MessageDescriptor) {
	format = e.text("format")
	switch {
	case format != "" && format != FormatCBOR && format != FormatProtobuf:
		e.fail("format", "must be cbor or protobuf; text needs none")
	case format == FormatCBOR && e.has("schema"):
		e.fail("schema", "is for protobuf, and the format is cbor")
	case !e.has("schema") && (format == FormatProtobuf || e.has("message")):
		e.fail("schema", "is missing: Protobuf needs a .proto file or a descriptor set")
	}
	if e.text("schema") == "" {
		return format, nil
	}
	found, err := schemas.find(e.text("schema"))
	if err != nil {
		e.fail("schema", "cannot be used: "+err.Error())
		return format, nil
	}
	message = found.message(e.text("message"))
	if message == nil {
		e.fail("message", "must name the payload's type; the schema has "+cmp.Or(found.messageNames(), "none"))
	}
	return FormatProtobuf, message
}

// message takes a full name, a name within the main file's package, or none if that file has just one message.
func (s *schema) message(name string) protoreflect.MessageDescriptor {
	if name == "" && s.main.Messages().Len() == 1 {
		return s.main.Messages().Get(0)
	}
	for _, fullName := range []string{name, string(s.main.Package()) + "." + name} {
		found, _ := s.files.FindDescriptorByName(protoreflect.FullName(fullName))
		if message, ok := found.(protoreflect.MessageDescriptor); ok {
			return message
		}
	}
	return nil
}

func (s *schema) messageNames() string {
	var names []string
	for i := range s.main.Messages().Len() {
		names = append(names, string(s.main.Messages().Get(i).FullName()))
	}
	return strings.Join(names, ", ")
}

func (s *schemas) find(path string) (*schema, error) {
	if found := s.known[path]; found != nil {
		return found, nil
	}
	read := s.readOnce(path)
	if read.err != nil {
		return nil, read.err
	}
	var set descriptorpb.FileDescriptorSet
	if proto.Unmarshal([]byte(read.encoded), &set) != nil || len(set.GetFile()) == 0 {
		return nil, errNoSchema
	}
	files, err := protodesc.NewFiles(&set)
	if err != nil {
		return nil, fmt.Errorf("%w (make a descriptor set with protoc --include_imports)", err)
	}
	main, err := files.FindFileByPath(set.GetFile()[len(set.GetFile())-1].GetName())
	if s.known == nil {
		s.known = map[string]*schema{}
	}
	s.known[path] = &schema{files, main}
	return s.known[path], err
}

func (s *schemas) readOnce(path string) outcome {
	if _, isRead := s.outcomes[path]; !isRead {
		if s.outcomes == nil {
			s.outcomes = map[string]outcome{}
		}
		encoded, err := s.encoded(path)
		s.outcomes[path] = outcome{string(encoded), err}
	}
	return s.outcomes[path]
}

// haveChanged reports whether any schema that was read would now come out otherwise.
func (s *schemas) haveChanged() bool {
	again := &schemas{folder: s.folder}
	for path, before := range s.outcomes {
		now := again.readOnce(path)
		if now.encoded != before.encoded || fmt.Sprint(now.err) != fmt.Sprint(before.err) {
			return true
		}
	}
	return false
}

var errNoSchema = errors.New("it is no descriptor set, and its name does not end in .proto")

// encoded returns a schema as a descriptor set.
func (s *schemas) encoded(path string) ([]byte, error) {
	lineStart := fmt.Sprintf("\n#schema %+q ", path)
	if s.folder == "" {
		at := strings.LastIndex(s.stored, lineStart)
		if at < 0 {
			return nil, errors.New("it is not stored with the rules")
		}
		line, _, _ := strings.Cut(s.stored[at+len(lineStart):], "\n")
		return base64.StdEncoding.DecodeString(line)
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(s.folder, path)
	}
	read := readDescriptorSet
	if strings.EqualFold(filepath.Ext(path), ".proto") {
		read = s.compile
	}
	set, err := read(path)
	if err != nil {
		return nil, err
	}
	for _, file := range set.GetFile() {
		file.SourceCodeInfo = nil
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(set)
	s.lines += lineStart + base64.StdEncoding.EncodeToString(encoded)
	return encoded, err
}

func readSchemaFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, mostSchemaBytes+1))
	if len(content) > mostSchemaBytes {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, mostSchemaBytes)
	}
	return content, err
}

func readDescriptorSet(path string) (*descriptorpb.FileDescriptorSet, error) {
	content, err := readSchemaFile(path)
	if err != nil {
		return nil, err
	}
	set := new(descriptorpb.FileDescriptorSet)
	if proto.Unmarshal(content, set) != nil {
		return nil, errNoSchema
	}
	return set, nil
}

// compile looks for imports in the file's folder, in the one above that, and in that of the rules.
func (s *schemas) compile(path string) (*descriptorpb.FileDescriptorSet, error) {
	if _, err := os.Stat(path); err != nil {
		return nil, err
	}
	folder := filepath.Dir(path)
	sources := &protocompile.SourceResolver{
		ImportPaths: []string{folder, filepath.Join(folder, ".."), s.folder},
		Accessor: func(path string) (io.ReadCloser, error) {
			content, err := readSchemaFile(path)
			text := transform.NewReader(strings.NewReader(string(content)), unicode.BOMOverride(transform.Nop))
			return io.NopCloser(text), err
		},
	}
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(sources)}
	compiled, err := compiler.Compile(context.Background(), filepath.Base(path))
	if err != nil {
		return nil, err
	}
	set := new(descriptorpb.FileDescriptorSet)
	addWithImports(set, compiled[0], map[string]bool{})
	return set, nil
}

func addWithImports(set *descriptorpb.FileDescriptorSet, file protoreflect.FileDescriptor, isAdded map[string]bool) {
	if isAdded[file.Path()] {
		return
	}
	isAdded[file.Path()] = true
	for i := range file.Imports().Len() {
		addWithImports(set, file.Imports().Get(i).FileDescriptor, isAdded)
	}
	set.File = append(set.File, protodesc.ToFileDescriptorProto(file))
}
