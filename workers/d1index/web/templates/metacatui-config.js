// d1index adds this to MetacatUI's configuration.
MetacatUI.AppConfig = Object.assign({{ defaults | tojson }}, MetacatUI.AppConfig, {{ fixed | tojson }});

// No setting governs two more addresses, so RequireJS is told where to look before it loads.
// The portal editor is blank without Cesium, of which MetacatUI has a copy that it does not use.
var CESIUM_BASE_URL = MetacatUI.AppConfig.root + "/components/cesium/";
var require = {
  paths: { "local-cesium": CESIUM_BASE_URL + "Cesium" },
  map: {
    "*": { cesium: "local-cesium", "collections/Units": "local-units" },
    "local-units": { "collections/Units": "collections/Units" },
  },
  callback: function () {
    define("local-units", ["collections/Units"], function (Units) {
      return Units.extend({ url: MetacatUI.AppConfig.root + "/config/units.xml" });
    });
  },
};
