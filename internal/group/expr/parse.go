package expr

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// MaxLength bounds an expression, in bytes.
const MaxLength = 1000

const name = `[\pL_][\pL\pN_]*(?:\.[\pL\pN_]+)*`

var (
	token     = regexp.MustCompile(`(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|` + name + `|\*\*|\S`)
	wholeName = regexp.MustCompile(`^` + name + `$`)
)

// IsName reports whether an expression can refer to a variable of this name.
func IsName(text string) bool { return wholeName.MatchString(text) }

// Add appends an expression to the program.
func (p *Program) Add(text string) error {
	if len(text) > MaxLength {
		return fmt.Errorf("it is longer than %d bytes", MaxLength)
	}
	in := parser{Program: p, tokens: token.FindAllString(text, -1)}
	cell := in.sum()
	if len(in.tokens) > 0 {
		in.fail("%q is not expected there", in.tokens[0])
	}
	if v, isConstant := p.constantAt(cell); isConstant && (math.IsNaN(v) || math.IsInf(v, 0)) {
		in.fail("it is not a finite number")
	}
	p.results = append(p.results, cell)
	return in.err
}

// parser has a method for each level of precedence, which returns the cell of what it has read.
type parser struct {
	*Program
	tokens []string
	err    error
}

// fail keeps the first mistake, and ends the reading. It returns a cell to go on with.
func (p *parser) fail(format string, args ...any) int {
	if p.err == nil {
		p.err = fmt.Errorf(format, args...)
	}
	p.tokens = nil
	return p.constant(0)
}

// take returns the next token if it is one of those given, and else the empty string.
func (p *parser) take(choices ...string) string {
	if len(p.tokens) == 0 || !slices.Contains(choices, p.tokens[0]) {
		return ""
	}
	taken := p.tokens[0]
	p.tokens = p.tokens[1:]
	return taken
}

func (p *parser) sum() int { return p.chain(p.product, "+", "-") }

func (p *parser) product() int { return p.chain(p.signed, "*", "/") }

func (p *parser) chain(operand func() int, signs ...string) int {
	cell := operand()
	for sign := p.take(signs...); sign != ""; sign = p.take(signs...) {
		cell = p.apply(operators[sign[0]], cell, operand())
	}
	return cell
}

// signed binds less tightly than a power, so -x^2 is -(x^2). Powers go from right to left.
func (p *parser) signed() int {
	switch p.take("-", "+") {
	case "-":
		cell := p.signed()
		return p.apply(negate, cell, cell)
	case "+":
		return p.signed()
	}
	base := p.atom()
	if p.take("^", "**") == "" {
		return base
	}
	return p.apply(power, base, p.signed())
}

func (p *parser) atom() int {
	if p.take("(") != "" {
		cell := p.sum()
		p.closeBracket()
		return cell
	}
	if len(p.tokens) == 0 {
		return p.fail("it ends too soon")
	}
	word := p.take(p.tokens[0])
	variable := slices.Index(p.variables, word)
	switch {
	case !IsName(word):
		v, err := strconv.ParseFloat(word, 64)
		if err != nil {
			return p.fail("%q stands where a number or a name must", word)
		}
		return p.constant(v)
	case p.take("(") != "":
		return p.call(word)
	case variable >= 0:
		return variable
	case word == "pi":
		return p.constant(math.Pi)
	}
	return p.fail("%q is not known; it may use %s", word, strings.Join(append(slices.Clone(p.variables), "pi"), ", "))
}

func (p *parser) closeBracket() {
	if p.take(")") == "" {
		p.fail("a bracket is not closed")
	}
}

func (p *parser) call(name string) int {
	f := functions[name]
	if f == nil {
		return p.fail("%q is no function; there are %s", name, strings.Join(slices.Sorted(maps.Keys(functions)), ", "))
	}
	arguments := []int{p.sum()}
	for p.take(",") != "" {
		arguments = append(arguments, p.sum())
	}
	p.closeBracket()
	if len(arguments) != f.arguments {
		return p.fail("%s takes %d in its brackets, and has %d", name, f.arguments, len(arguments))
	}
	return p.apply(f, arguments[0], arguments[len(arguments)-1])
}
