// Command generate writes the Grafana dashboards into the folder that it is given.
package main

import (
	"encoding/json"
	"log"
	"os"
	"path/filepath"

	"github.com/grafana/grafana-foundation-sdk/go/common"
	"github.com/grafana/grafana-foundation-sdk/go/dashboard"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: generate FOLDER")
	}
	for name, builder := range map[string]*dashboard.DashboardBuilder{"health.json": health(), "fleet.json": fleet()} {
		if err := write(filepath.Join(os.Args[1], name), builder); err != nil {
			log.Fatal(err)
		}
	}
}

func write(path string, builder *dashboard.DashboardBuilder) error {
	built, err := builder.Build()
	if err != nil {
		return err
	}
	text, err := json.MarshalIndent(built, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}

// newDashboard has a variable for its data source, so that it can be imported as it is.
func newDashboard(title, uid, plugin string) *dashboard.DashboardBuilder {
	return dashboard.NewDashboardBuilder(title).Uid(uid).Tags([]string{"fleetfilter"}).
		Time("now-6h", "now").Refresh("1m").Tooltip(dashboard.DashboardCursorSyncCrosshair).
		WithVariable(dashboard.NewDatasourceVariableBuilder("source").Label("Data source").Type(plugin))
}

func source(plugin string) common.DataSourceRef {
	return common.DataSourceRef{Type: &plugin, Uid: new("${source}")}
}

// choice is a variable whose values a query gives.
func choice(plugin, name, query string) *dashboard.QueryVariableBuilder {
	return dashboard.NewQueryVariableBuilder(name).Datasource(source(plugin)).
		Query(dashboard.StringOrMap{String: &query}).Refresh(dashboard.VariableRefreshOnDashboardLoad)
}
